;;; plan-test.el --- Plans, questions, findings and looking things up  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What the agent asks of the user and of Emacs, apart from a review.

;;; Code:

(require 'test-helper)

(defun gemini-test-look-up (command)
  "Return what the model is told for the Emacs COMMAND."
  (gemini-test-turn (gemini-test-call "emacs_command" :command command)))

(gemini-deftest gemini-a-plan-is-built-as-it-was-edited ()
  (gemini-test-say "/mode plan")
  (gemini-test-say "Plan it." "1. Theirs.")
  (gemini-test-wait (lambda () (get-buffer-window "*gemini plan*")))
  (should (equal (buffer-name (window-buffer)) "*gemini*"))
  (pop-to-buffer "*gemini plan*")
  (gemini-test-reply "Done.")
  (gemini-test-keys "M-> 2 . SPC M i n e C-c C-c")
  (gemini-test-settle)
  (should (string-suffix-p "\n\n1. Theirs.\n2. Mine" (gemini-test-told)))
  (gemini-test-see "The mode is confined."))

(gemini-deftest gemini-a-question-waits-for-its-key ("a" "")
  (gemini-test-reply (gemini-test-call "ask_user" :questions
                                       [(:question "Which?" :header "Way" :type "choice"
                                                   :options [(:label "The fast way") (:label "Safe")])])
                     "Done.")
  (find-file "a")
  (gemini-test-keys "C-c j f" "Go.")
  (gemini-test-wait #'gemini--waiting-conversation)
  (should-not (active-minibuffer-window))
  (should (string-search "waiting for you" (gemini--lighter)))
  (gemini-test-keys "C-c j y T h e SPC f TAB RET")
  (gemini-test-settle)
  (should (equal (gemini-test-told) "Which?\nThe user: The fast way")))

(gemini-deftest gemini-a-side-question-is-not-shown-again ()
  (gemini-test-say "Go." "Done.")
  (gemini-test-say "/btw why?" "Because.")
  (gemini-test-see "By the way: Because.")
  (gemini-test-say "More." "Done again.")
  (kill-buffer (prog1 (current-buffer) (delete-process (get-buffer-process (current-buffer)))))
  (let ((gemini-arguments '("--resume"))) (gemini))
  (gemini-test-see "Done again.")
  (should-not (string-match-p "why\\|Because" (gemini-test-text))))

(gemini-deftest gemini-findings-are-walked-and-passed-on ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-say "/review --proposals" "a.txt:2: First.\na.txt:20: Second.")
  (next-error)
  (next-error)
  (set-buffer (window-buffer))
  (should (equal (list (buffer-name) (line-number-at-pos)) '("a.txt" 20)))
  (pop-to-buffer "*gemini findings*")
  (gemini-test-reply "Done.")
  (gemini-test-keys "m C-p r")
  (gemini-test-settle)
  (should (string-match-p "First\\(.\\|\n\\)*at a.txt:2\\." (gemini-test-told)))
  (gemini-test-keys "C-c j d")
  (should (string-search "@@ remark: Line 20: Second.\n line 17." (buffer-string))))

(defvar gemini-test-password "hunter2" "Not for the model.")

(gemini-deftest gemini-documentation-is-read-but-no-value ()
  (should (string-search "(car LIST)\nReturn the car" (gemini-test-look-up "(describe \"car\")")))
  (should (equal (gemini-test-look-up "(describe \"gemini-test-password\")")
                 "Variable gemini-test-password\nNot for the model.\n"))
  (should (string-search "private" (gemini-test-look-up "(source \"gemini-test-password\")")))
  (should (string-search "Tetris" (gemini-test-look-up "(describe \"tetris\")")))
  (should-not (featurep 'tetris))
  (should (string-search "no function" (gemini-test-look-up "(describe \"(kill-emacs)\")")))
  (should-not (intern-soft "(kill-emacs)"))
  (with-current-buffer "*gemini*"
    (should (invisible-p (gemini-test-property "[gemini-emacs-command:" 'invisible)))))

(gemini-deftest gemini-a-packages-source-and-manual-are-read
    ("../elpa/lib-1/lib.el" "(error \"Loaded\")\n(defun lib-one (x)\n  ;; )\n  x)\n(defun lib-two ())\n"
     "../info/lib.info" (concat "\^_\nFile: lib.info,  Node: Top\n\n* Menu:\n\n* Using::\n* Index::\n"
                                "\^_\nFile: lib.info,  Node: Using,  Up: Top\n\nCall it.\n"
                                "\^_\nFile: lib.info,  Node: Index,  Up: Top\n\n* Menu:\n\n* lib-one: Using.\n")
     "../secret" "\^_\nFile: secret,  Node: Top\n\nhunter2\n")
  (require 'info)
  (autoload 'lib-one "lib")
  (let ((load-path (cons (concat gemini-test-base "elpa/lib-1") load-path)))
    (cl-progv '(Info-directory-list) (list (list (concat gemini-test-base "info")))
      (should (equal (gemini-test-look-up "(source \"lib-one\")")
                     ";; In lib.el\n(defun lib-one (x)\n  ;; )\n  x)"))
      (dolist (topic '("Using" "lib-one"))
        (should (string-search "Call it." (gemini-test-look-up (format "(info \"lib\" %S)" topic)))))
      (dolist (command `(("../secret") ("lib" ,(format "(%ssecret)Top" gemini-test-base))))
        (should (string-search "Give the name"
                               (gemini-test-look-up (format "%S" (cons 'info command)))))))))

(gemini-deftest gemini-source-is-found-whichever-macro-defines-it
    ("../elpa/kinds-1/kinds.el"
     (concat "(require 'eieio)\n(defun kinds-keys-too ())\n(defvar kinds-both)\n(defun kinds-both ())\n"
             "(cl-defun kinds-keys (&key a) a)\n(cl-defgeneric kinds-any (a))\n"
             "(cl-defmacro kinds-form ())\n(defclass kinds-class () ())\n"))
  (let ((load-path (cons (concat gemini-test-base "elpa/kinds-1") load-path)))
    (load "kinds" nil 'quiet)
    (dolist (form '((defun kinds-both) (cl-defun kinds-keys) (cl-defgeneric kinds-any)
                    (cl-defmacro kinds-form) (defclass kinds-class)))
      (should (equal (seq-take (read (gemini-api-source (symbol-name (cadr form)))) 2) form)))))

(gemini-deftest gemini-a-proposed-file-is-left-to-the-projects-linter ("a.el" "")
  (find-file "a.el")
  (gemini-test-turn (gemini-test-call "write_file" :file_path "b.el" :content "()"))
  (should (string-match-p "with: elisp-flymake-byte-compile.*\n.*project's own linter"
                          (gemini-test-look-up "(diagnostics \"b.el\")"))))

(gemini-deftest gemini-a-failed-compilation-starts-a-task-with-that-check ("sub/run" "exit 2\n")
  (let ((default-directory (concat gemini-test-root "sub/"))) (pop-to-buffer (compile "sh run")))
  (gemini-test-wait (lambda () (not (get-buffer-process (current-buffer)))))
  (gemini-test-reply (gemini-test-edit "sub/run" "2" "3") "Done.")
  (setq gemini-check-automatically t)
  (gemini-test-keys "C-c j x")
  (gemini-test-wait (lambda () (string-search "exited abnormally" (gemini-test-read "../requests"))))
  (should (string-search (format "check is: cd %ssub/ && sh run" gemini-test-root)
                         (gemini-test-read "../requests")))
  (gemini-test-wait (lambda ()
                      (let ((summary (gemini--task-summary (gemini--find-task gemini-test-root
                                                                         "make-pass-sh-run"))))
                        (eql 3 (plist-get (plist-get summary :lastRun) :exitCode))))))

(gemini-deftest gemini-a-commit-message-is-sent-as-text (".git/COMMIT_EDITMSG" "My subject\n")
  (find-file ".git/COMMIT_EDITMSG")
  (gemini-test-reply "Done.")
  (gemini-test-keys "C-c j f" "Better?")
  (gemini-test-settle)
  (should (equal (gemini--conversation-roots) (list gemini-test-root)))
  (should (string-search "My subject" (gemini-test-told))))

(provide 'plan-test)
;;; plan-test.el ends here
