"""From users' files, payloads and forms to checked samples. `pipeline` is the way in."""
