"""What a transmitter with limited feedback can know of the true ages, and what that knowledge is worth."""
