"""Travel time, policy against policy, on identical trips."""
