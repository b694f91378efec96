"""What goes over the network: messages, their codec, connections and keys."""
