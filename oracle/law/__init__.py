"""The network as a Markov decision process: its states, transition probabilities and size limits."""
