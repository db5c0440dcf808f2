# From the repository's root: docker build --file deploy/Dockerfile --tag tfo:0.1.0 .
FROM python:3.11-slim-bookworm AS build
# Optional solvers, such as "cbc" or "cbc,dwave".
ARG EXTRAS=
WORKDIR /source
COPY . .
RUN python -m venv --without-pip /opt/tfo \
    && pip --python /opt/tfo/bin/python install --no-cache-dir --constraint constraints.txt ".${EXTRAS:+[$EXTRAS]}"

FROM python:3.11-slim-bookworm
# osmium's wheel links to the system's Expat.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /var/lib/tfo --no-create-home --shell /usr/sbin/nologin tfo \
    && install --directory --owner tfo --group tfo /var/lib/tfo /var/cache/tfo
COPY --from=build /opt/tfo /opt/tfo
ENV PATH=/opt/tfo/bin:$PATH
ENV TFO_STATE_DIR=/var/lib/tfo
ENV TFO_CACHE_DIR=/var/cache/tfo
# Kernels are compiled for the processor that runs them, so at the first start and not in the build.
ENV NUMBA_CACHE_DIR=/var/cache/tfo/kernels
ENV MPLCONFIGDIR=/var/cache/tfo/matplotlib
USER 10001:10001
WORKDIR /var/lib/tfo
EXPOSE 8080
HEALTHCHECK --interval=10s --timeout=5s --start-period=10m CMD ["python", "-c", "import os, urllib.request as r; r.build_opener(r.ProxyHandler({})).open(f'http://127.0.0.1:{os.getenv(\"TFO_PORT\", 8080)}/readyz')"]
ENTRYPOINT ["tfo"]
CMD ["serve"]
