// Reads the packets that packing.py writes.

const TYPES = { int32: Int32Array, uint8: Uint8Array };

export function unpack(buffer) {
  const length = new DataView(buffer).getUint32(0, true);
  const { arrays, ...packet } = JSON.parse(new TextDecoder().decode(new Uint8Array(buffer, 4, length)));
  let offset = 4 + length;
  for (const [name, type, size] of arrays) {
    packet[name] = new TYPES[type](buffer, offset, size);
    offset += Math.ceil(packet[name].byteLength / 4) * 4;
  }
  return packet;
}

export const pointAt = (points, index) => [points[2 * index] / 1e6, points[2 * index + 1] / 1e6];
