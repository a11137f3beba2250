"""What a visitor computes, and the queue that all visitors share. No widgets."""
