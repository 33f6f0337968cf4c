"""All connected patterns of a narrow graph as the paths of a decision diagram, and the best path among them."""
