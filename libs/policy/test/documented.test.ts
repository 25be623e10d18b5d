import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { checkPolicies, Policy, policyJsonSchema } from '../src/index.js';

const page = readFileSync(new URL('../../../docs/policy.md', import.meta.url), 'utf8');

test('every example in the policy reference checks clean', () => {
  const examples = [...page.matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) => text);
  expect(examples.length).toBeGreaterThan(0);
  for (const text of examples) expect(checkPolicies([new Policy('policy.md', text)])).toEqual([]);
});

test('the policy reference names every setting', () => {
  const names = new Set();
  JSON.stringify(policyJsonSchema(), (key, value) => {
    if (key === 'properties') Object.keys(value).forEach((name) => names.add(name));
    return value;
  });
  expect([...names].filter((name) => !new RegExp(`[\`{ \n]${name}[\`:, ]`).test(page))).toEqual([]);
});
