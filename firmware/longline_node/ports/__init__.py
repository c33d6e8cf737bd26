"""The real boards, radios and sensors behind `board.py`. These run on MicroPython only."""
