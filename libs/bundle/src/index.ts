export * from './eid.js';
export * from './model.js';
