"""These protocols prepare blocks of a code, apply logical gates to them, and read them."""
