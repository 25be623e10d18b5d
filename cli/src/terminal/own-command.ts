import { relative } from 'node:path';

/** How the user can run this same program again. */
export function ownCommand(): string {
  const program = process.argv[1] ?? '';
  if (program.includes('/node_modules/.bin/')) return 'npx caravan';
  if (!program.endsWith('.js')) return 'caravan';
  const near = relative(process.cwd(), program);
  return `node ${near.startsWith('..') ? program : near}`;
}
