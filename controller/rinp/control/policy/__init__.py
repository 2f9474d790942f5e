"""Which chain a packet is owed."""
