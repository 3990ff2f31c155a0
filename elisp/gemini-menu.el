;;; gemini-menu.el --- A menu of all commands  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; The menu has a file of its own, so that Transient loads only when it is opened.

;;; Code:

(require 'gemini)
(require 'transient)

;;;###autoload (autoload 'gemini-menu "gemini-menu" nil t)
(transient-define-prefix gemini-menu ()
  "Show everything that Gemini can do."
  ["Start here"
   [("f" "Ask about this buffer" gemini-focus-on-buffer)
    ("i" "Review in place" gemini-inline-review)]
   [("C" "Commit what you took" gemini-commit)
    ("n" "Start another task" gemini-new-task)]
   [("j" "Go to the conversation" gemini)]]
  [["Ask"
    ("c" "With buffer or region" gemini-send-context)
    ("x" "Fix the error here" gemini-fix-error)
    ("w" "Rewrite in place" gemini-rewrite)
    ("a" "Attach an image" gemini-attach)
    ("s" "Send the remarks" gemini-send-remarks)
    "" "Tasks"
    ("L" "List" gemini-list-tasks)
    ("o" "Next that waits" gemini-next-task)
    ("N" "One for each model" gemini-try-models)
    ("S" "Settle its conflicts" gemini-settle-conflicts)]
   ["Review"
    ("e" "Latest, in ediff" gemini-ediff-latest-proposal)
    ("l" "List" gemini-list-proposals)
    ("d" "All, as a diff" gemini-diff-proposals)
    ("=" "Since you last looked" gemini-diff-since-last-look)
    ("v" "Run the check again" gemini-check)
    ("t" "Run another command" gemini-test-proposals)
    ("O" "Show its output" gemini-show-check-output)
    ("F" "Send its failure" gemini-send-failure)
    ("I" "Install what you took" gemini-install)
    ("u" "Undo last accept" gemini-undo-accept)
    ("U" "Undo the whole review" gemini-undo-review)
    ("h" "History, to restore" gemini-journal)]
   ["Conversation"
    ("y" "Answer a question" gemini-answer)
    ("m" "Switch the model" gemini-set-model)
    ("T" "Set its thinking" gemini-set-thinking)
    ("M" "Switch the mode" gemini-set-mode)
    ("k" "Interrupt" gemini-interrupt)
    ("r" "Resume a saved one" gemini-resume)
    ("R" "Restart the agent" gemini-restart)
    ("K" "Enter an API key" gemini-set-key)
    ("G" "Continue with ChatGPT" gemini-login)
    ("D" "Check the set-up" gemini-doctor)]])

(provide 'gemini-menu)
;;; gemini-menu.el ends here
