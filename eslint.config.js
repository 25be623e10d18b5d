import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const SERVICES = ['cla', 'security', 'keys', 'custody', 'routing', 'gateway'];
const CONSOLE = 'services/gateway/console/**/*.{ts,tsx}';

const upwards = {
  group: [...SERVICES, 'cli'].map((name) => `@caravan/${name}`),
  message: 'Imports point one way: cli to services to libs. No service imports another.',
};
const deep = {
  group: ['@caravan/*/*', '**/libs/**', '**/services/**'],
  message: "Import a package by its name, through the package's index.",
};
const KEYS_ONLY = 'Ciphers, MACs, signatures and PKCS#11 belong in services/keys.';
const cryptography = [
  ...['crypto', 'node:crypto'].map((name) => ({
    name,
    allowImportNames: [
      'createHash',
      'randomBytes',
      'randomInt',
      'randomUUID',
      'timingSafeEqual',
      'X509Certificate',
    ],
    message: KEYS_ONLY,
  })),
  ...['pkcs11js', 'node-jose'].map((name) => ({ name, message: KEYS_ONLY })),
];
const restrict = (patterns, paths = []) => ({
  'no-restricted-imports': ['error', { patterns, paths }],
});

export default tseslint.config(
  { ignores: ['**/dist/', '**/generated/', '.cache/', 'test/fixtures/'] },
  js.configs.recommended,
  tseslint.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['{libs,services}/*/src/**/*.ts', 'cli/src/**/*.ts', CONSOLE],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/no-misused-promises': 'error',
      'no-restricted-syntax': [
        'error',
        {
          selector: "ImportDeclaration[source.value='zod'] > ImportSpecifier[imported.name='z']",
          message: 'Write `import * as z`, or every process loads all of zod and its locales.',
        },
      ],
    },
  },
  {
    files: ['{libs,services}/*/src/**/*.ts', CONSOLE],
    rules: restrict([upwards, deep], cryptography),
  },
  { files: ['services/keys/src/**/*.ts'], rules: restrict([upwards, deep]) },
  { files: ['cli/src/**/*.ts'], rules: restrict([deep], cryptography) },
);
