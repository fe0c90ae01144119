"""Private: one picture at many settings of a codec, and the crops that are shown of it."""
