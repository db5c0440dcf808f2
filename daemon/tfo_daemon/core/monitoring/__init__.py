"""What the dispatch desk is told: each vehicle's live state and ETAs, and alerts."""
