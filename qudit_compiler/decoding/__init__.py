"""This package holds error models mod d, and their decoders. It knows no code and no device."""
