// The licences of other people's code that dist/ may hold: all that the workspace needs at run time.
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { root } from './workspace.js';

const LEGAL_FILE = /^(licen[cs]e|copying|notice)(?!.*\.[cm]?js$)/i;

const manifestIn = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

function find(name, from) {
  const folder = join(from, 'node_modules', name);
  if (existsSync(folder)) return realpathSync(folder);
  if (from === dirname(from)) throw new Error(`${name} is not installed`);
  return find(name, dirname(from));
}

/** For a package that states its licences only at the head of its files. */
function headersIn(folder) {
  const headers = readdirSync(folder, { recursive: true })
    .filter((file) => file.endsWith('.js'))
    .map((file) => readFileSync(join(folder, file), 'utf8'))
    .flatMap((source) => /^\/\/ Copyright.*\n(\/\/.*\n)*/m.exec(source)?.[0] ?? []);
  return [...new Set(headers)].sort().map((header) => header.replace(/^\/\/ ?/gm, '').trim());
}

function noticeOf(folder) {
  const { name, version, license = 'see below', author } = manifestIn(folder);
  const texts = readdirSync(folder, { withFileTypes: true })
    .filter((entry) => entry.isFile() && LEGAL_FILE.test(entry.name))
    .map((entry) => readFileSync(join(folder, entry.name), 'utf8').trim());
  if (texts.length === 0) texts.push(...headersIn(folder));
  const by = author ? `, by ${author.name ?? author}` : '';
  const text =
    texts.join('\n\n') || `Its package has no licence file, and declares ${license}${by}.`;
  return { title: `${name} ${version} (${license})`, text };
}

export function thirdPartyNotices() {
  const folders = new Set([join(root, 'cli')]);
  for (const folder of folders) {
    for (const name of Object.keys(manifestIn(folder).dependencies ?? {})) {
      if (!name.startsWith('@types/')) folders.add(find(name, folder));
    }
  }
  const others = [...folders].filter((folder) => !manifestIn(folder).name.startsWith('@caravan/'));
  const titlesByText = new Map();
  for (const { title, text } of others.map(noticeOf)) {
    titlesByText.set(text, (titlesByText.get(text) ?? new Set()).add(title));
  }
  const sections = [...titlesByText].map(
    ([text, titles]) => `${[...titles].sort().join('\n')}\n\n${text}\n`,
  );
  const preface = 'Caravan bundles code from these packages, under their own licences.\n';
  return [preface, ...sections.sort()].join(`\n${'='.repeat(80)}\n\n`);
}
