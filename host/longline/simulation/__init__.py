"""The firmware and the sink in a simulated world. The only part of the host that loads firmware."""
