"""These protocols prepare, turn and read blocks of a code, as a lab would."""
