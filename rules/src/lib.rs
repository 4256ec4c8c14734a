//! Wildcard rules: flow space, rule files, classifier, covers and partitions.
