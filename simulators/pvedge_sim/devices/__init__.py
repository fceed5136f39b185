"""Front ends: each speaks the protocol of one real device."""
