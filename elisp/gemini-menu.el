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
  [["Ask"
    ("f" "About this buffer" gemini-focus-on-buffer)
    ("c" "With buffer or region" gemini-send-context)
    ("x" "Fix the error here" gemini-fix-error)
    ("w" "Rewrite in place" gemini-rewrite)
    ("a" "Attach an image" gemini-attach)
    ("s" "Send the remarks" gemini-send-remarks)
    "" "Tasks"
    ("n" "Start one" gemini-new-task)
    ("N" "One for each model" gemini-try-models)
    ("L" "List" gemini-list-tasks)
    ("o" "Next that waits" gemini-next-task)
    ("S" "Settle its conflicts" gemini-settle-conflicts)]
   ["Review"
    ("i" "In place" gemini-inline-review)
    ("e" "Latest, in ediff" gemini-ediff-latest-proposal)
    ("l" "List" gemini-list-proposals)
    ("d" "All, as a diff" gemini-diff-proposals)
    ("t" "Test the proposals" gemini-test-proposals)
    ("u" "Undo last accept" gemini-undo-accept)
    ("h" "History, to restore" gemini-journal)]
   ["Conversation"
    ("j" "Go to it" gemini)
    ("y" "Answer an approval" gemini-answer)
    ("m" "Switch the model" gemini-set-model)
    ("T" "Set its thinking" gemini-set-thinking)
    ("M" "Switch the mode" gemini-set-mode)
    ("k" "Interrupt" gemini-interrupt)
    ("r" "Resume a saved one" gemini-resume)
    ("R" "Restart the agent" gemini-restart)
    ("K" "Enter an API key" gemini-set-key)
    ("C" "Continue with ChatGPT" gemini-login)
    ("D" "Check the set-up" gemini-doctor)]])

(provide 'gemini-menu)
;;; gemini-menu.el ends here
