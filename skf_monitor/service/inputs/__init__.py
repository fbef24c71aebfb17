"""From the bytes of a message to readings. A format gives rows, and a `Reader` finds one sensor in them."""
