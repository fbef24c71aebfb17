"""What becomes of an alert record: its event's standing, operators' actions, and notifications."""
