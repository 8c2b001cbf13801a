"""What both searches ask at given prices: which users and which pairing earn the most?"""
