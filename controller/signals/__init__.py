"""The first layer: raw readings are filtered and given a quality. Nothing here learns."""
