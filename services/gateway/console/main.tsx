import { render } from 'preact';
import { App } from './shell/app.js';
import { escapeAllText } from './shell/escape-text.js';
import './styles/index.css';

escapeAllText();
render(<App />, document.getElementById('app')!);
