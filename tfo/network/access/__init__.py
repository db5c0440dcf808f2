"""Who may drive where and when: OpenStreetMap access tags, vehicle profiles and timed rules."""
