"""Arrays in, arrays out: from a recording to a gain and the evidence for it. No I/O."""
