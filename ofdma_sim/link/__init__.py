"""From an allocation to delivered bits, as a row of stages with arrays between them.

adaptation or goodput → codewords → reception: the SNR on the true channel, then decoding
"""
