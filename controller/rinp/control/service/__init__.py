"""All that an operator may ask or order, as plain data in and out."""
