import type { TreeNode } from '@caravan/inspect';
import { paint, printable } from '../terminal/text.js';

/** The nodes as lines for a terminal, escaped, with the values of neighbouring fields aligned. */
export function treeLines(nodes: readonly TreeNode[], indent = ''): string[] {
  const isField = (node: TreeNode): boolean => node.children === undefined;
  const width = nodes
    .filter(isField)
    .reduce((widest, { label }) => Math.max(widest, printable(label).length), 0);
  return nodes.flatMap((node, index) => {
    const isLast = index === nodes.length - 1;
    const label = printable(node.label);
    const shown = isField(node) ? paint('dim', label.padEnd(width)) : paint('bold', label);
    const value = node.value === undefined ? '' : `  ${printable(node.value)}`;
    return [
      `${indent}${isLast ? '└─' : '├─'} ${shown}${value}`,
      ...treeLines(node.children ?? [], indent + (isLast ? '   ' : '│  ')),
    ];
  });
}
