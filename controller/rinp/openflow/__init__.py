"""The only code that imports Ryu: connections and the wire format."""
