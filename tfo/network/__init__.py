"""Maps in, a compact directed road graph out."""
