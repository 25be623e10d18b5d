export { checked } from './checked.js';
export { DocumentError, type Problem } from './document-error.js';
export { whyUnreadable, whyUnwritable } from './file-failures.js';
export { isMapping } from './mapping.js';
export { decodeText, readText } from './text.js';
export { parseYaml, type YamlDocument } from './yaml.js';
