"""Named, validated settings: parameter models, registries, typed specs and plug-ins."""
