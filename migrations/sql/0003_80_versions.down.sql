DROP VIEW version_uses, version_tags, tag_events;
DROP TABLE version_tag;
