"""What the events of links mean: the rules that need several links, and the sentence of every finding."""
