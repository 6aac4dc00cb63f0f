"""Prints what NetworkX finds in a GraphML file, as JSON."""

import json
import sys

import networkx

graph = networkx.read_graphml(sys.argv[1], force_multigraph=True)
nodes = dict(graph.nodes(data=True))
edges = {key: values for _, _, key, values in graph.edges(keys=True, data=True)}
json.dump({"directed": graph.is_directed(), "nodes": nodes, "edges": edges}, sys.stdout)
