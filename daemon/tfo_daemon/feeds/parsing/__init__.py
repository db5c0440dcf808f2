"""What the formats share: splitting a document into events, and reading their values, shapes and periods."""
