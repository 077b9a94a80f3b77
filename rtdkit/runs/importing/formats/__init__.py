"""A short reader for each format. Each returns a `RawTable`, and leaves its meaning to `interpret`."""
