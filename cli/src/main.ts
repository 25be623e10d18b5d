#!/usr/bin/env node
import { run } from './program.js';

// The reader has gone, as after `| head`. Whatever must know that a write failed sees it itself.
process.stdout.on('error', (error: NodeJS.ErrnoException) => {
  if (error.code === 'EPIPE') return;
  process.stderr.write(`caravan: cannot write the output: ${error.message}\n`);
  process.exitCode = 2;
});

await run(process.argv.slice(2));
