"""Options, presets and rules: what each code-block must meet."""
