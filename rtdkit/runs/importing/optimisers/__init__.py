"""Logs of optimisers: a long table, or the folders of IOHprofiler and COCO."""
