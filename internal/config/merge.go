package config

import (
	"cmp"
	"slices"

	"go.yaml.in/yaml/v3"
)

// withMerges returns the names and values of a section, with those that "<<: *anchor"
// brings in and that the section does not set itself.
func withMerges(section *yaml.Node) (pairs []*yaml.Node) {
	taken := map[string]bool{}
	visited := map[*yaml.Node]bool{} // An anchor can be merged into itself.
	var add func(node *yaml.Node)
	add = func(node *yaml.Node) {
		visited[node] = true
		var sources []*yaml.Node
		for pair := range slices.Chunk(node.Content, 2) {
			if merged := mergedBy(pair[0], pair[1]); merged != nil {
				sources = append(sources, merged...)
			} else if node == section || !taken[pair[0].Value] {
				pairs, taken[pair[0].Value] = append(pairs, pair...), true
			}
		}
		for _, source := range sources {
			if !visited[source] {
				add(source)
			}
		}
	}
	add(section)
	return pairs
}

// mergedBy returns the sections that a pair merges, or nil if it is no merge of sections.
func mergedBy(name, value *yaml.Node) (sections []*yaml.Node) {
	listed := []*yaml.Node{value}
	if value.Kind == yaml.SequenceNode {
		listed = value.Content
	}
	for _, node := range listed {
		node = cmp.Or(node.Alias, node)
		if name.Tag != "!!merge" || node.Kind != yaml.MappingNode {
			return nil
		}
		sections = append(sections, node)
	}
	return sections
}
