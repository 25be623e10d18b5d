import type { Command } from 'commander';

export interface CommandEntry {
  readonly summary: string;
  /** Loaded only when it runs, so that no command pays for another's imports. */
  readonly load: () => Promise<{ define(command: Command): void }>;
}

export const COMMANDS: Readonly<Record<string, CommandEntry>> = {
  up: { summary: 'Run a node in the foreground', load: () => import('./commands/up.js') },
  demo: {
    summary: 'Send a file across three nodes on this machine',
    load: () => import('./commands/demo.js'),
  },
  send: { summary: 'Send a file or standard input', load: () => import('./commands/send.js') },
  recv: { summary: 'Receive bundles for an endpoint', load: () => import('./commands/recv.js') },
  status: {
    summary: 'Show services, links, storage and alarms',
    load: () => import('./commands/status.js'),
  },
  console: {
    summary: 'Print a link that signs you in to the web console',
    load: () => import('./commands/console.js'),
  },
  ping: { summary: 'Time a round trip to another node', load: () => import('./commands/ping.js') },
  bundles: {
    summary: 'List, show, cancel and trace bundles',
    load: () => import('./commands/bundles.js'),
  },
  registrations: {
    summary: 'List, start and end the registrations of endpoints',
    load: () => import('./commands/registrations.js'),
  },
  contacts: {
    summary: 'Show and change the contact plan',
    load: () => import('./commands/contacts.js'),
  },
  keys: {
    summary: 'Manage keys and certificates, and pair nodes',
    load: () => import('./commands/keys.js'),
  },
  policy: {
    summary: 'Check, explain, import and apply policy',
    load: () => import('./commands/policy.js'),
  },
  audit: { summary: 'Read and verify the audit log', load: () => import('./commands/audit.js') },
  access: {
    summary: 'Issue credentials for applications and operators',
    load: () => import('./commands/access.js'),
  },
  inspect: {
    summary: 'Show what a bundle file holds',
    load: () => import('./commands/inspect.js'),
  },
  verify: {
    summary: 'Verify and decrypt a bundle file',
    load: () => import('./commands/verify.js'),
  },
  secure: {
    summary: 'Add security blocks to a bundle file',
    load: () => import('./commands/secure.js'),
  },
  route: {
    summary: 'Find and explain a route in a contact plan',
    load: () => import('./commands/route.js'),
  },
  serve: {
    summary: 'Run one service, as a container does',
    load: () => import('./commands/serve.js'),
  },
  credentials: {
    summary: "Create the credentials of a node's services",
    load: () => import('./commands/credentials.js'),
  },
  doctor: {
    summary: 'Say what this machine lacks, and how to get it',
    load: () => import('./commands/doctor.js'),
  },
};
