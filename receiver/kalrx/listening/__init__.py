"""From an estimate to what a listener hears: squelch, tones and loudness."""
