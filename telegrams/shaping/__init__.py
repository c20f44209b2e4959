"""The Eurobalise air-gap code (Subset-036, 4.3): user bits to the bits that a balise repeats, and back."""
