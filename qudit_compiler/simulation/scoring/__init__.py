"""From records to figures: success, fidelity, the budget and the gates."""
