"""From daily weather to hourly weather."""
