"""Setting up boards: serial ports, keys, flashing, testing and link surveys."""
