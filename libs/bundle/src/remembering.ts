const MAX_ANSWERS = 1024;

/**
 * The same function, with its latest answers kept. Every step of a procedure asks the same things
 * about the same few endpoints, and looking an answer up is cheaper than a regular expression.
 */
export function remembering<Question extends string | number, Answer>(
  answer: (question: Question) => Answer,
): (question: Question) => Answer {
  const answers = new Map<Question, Answer>();
  return (question) => {
    let known = answers.get(question);
    if (known === undefined) {
      if (answers.size === MAX_ANSWERS) answers.clear();
      answers.set(question, (known = answer(question)));
    }
    return known;
  };
}
