;;; magit-test.el --- Committing through Magit  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Once Magit is loaded, every commit goes through it.  So these tests have a
;; file of their own, and with it an Emacs of their own.

;;; Code:

(require 'test-helper)

(defvar with-editor-emacsclient-executable nil
  "Nil has git reach this Emacs through its output, with no server.")

(defun gemini-test-git (&rest arguments)
  "Return what git prints for ARGUMENTS in the project."
  (let ((default-directory gemini-test-root)) (apply #'gemini--git arguments)))

(defun gemini-test-accept-with-magit ()
  "Load Magit, and accept a change to a.txt, in which the user has changed line 11."
  (gemini-test-need-packages 'magit)
  (gemini-test-git "config" "user.name" "Test")
  (gemini-test-git "config" "user.email" "test@example.com")
  ;; With no server, with-editor misses its cue if that is read together with git's hint.
  (gemini-test-git "config" "advice.waitingForEditor" "false")
  (gemini-test-git "add" "-A")
  (gemini-test-git "commit" "-m" "core: begin")
  (gemini-test-write "a.txt" (gemini-test-lines 11 "mine"))
  (gemini-test-propose)
  (gemini-test-keys "C-c j d A"))

(defun gemini-test-begin-commit ()
  "Begin a commit, and go to Magit's buffer for its message."
  (gemini-test-keys "C-c j C")
  (pop-to-buffer (gemini-test-wait (lambda () (get-buffer "COMMIT_EDITMSG"))))
  ;; Magit refuses to have it killed, and that error would hide why a test has failed.
  (kill-local-variable 'kill-buffer-query-functions))

(defun gemini-test-improve-message ()
  "Have the model write the message in this buffer."
  (gemini-test-reply "core: spell numbers\n\nThey read better.")
  (gemini-test-keys "C-c j C")
  (gemini-test-wait
   (lambda () (string-search "They read better." (gemini-test-text "COMMIT_EDITMSG")))))

(gemini-deftest gemini-magit-commits-only-what-was-accepted ("a.txt" (gemini-test-lines))
  (gemini-test-accept-with-magit)
  (gemini-test-begin-commit)
  (should (bound-and-true-p git-commit-mode))
  (should (string-prefix-p "Go\n\nDone.\n" (buffer-string)))
  (should (string-search "asks the model for a better message" header-line-format))
  (gemini-test-improve-message)
  (gemini-test-keys "C-c C-c")
  (gemini-test-wait (lambda () (equal (gemini-test-git "rev-list" "--count" "HEAD") "2\n")))
  (should (equal (gemini-test-git "log" "-1" "--format=%B")
                 "core: spell numbers\n\nThey read better.\n\n"))
  (should (equal (gemini-test-git "show" "HEAD:a.txt") (gemini-test-lines 2 "two" 20 "twenty")))
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two" 11 "mine" 20 "twenty"))))

(gemini-deftest gemini-what-git-adds-to-a-message-is-not-sent-whatever-its-comment-character
    ("a.txt" (gemini-test-lines))
  (gemini-test-accept-with-magit)
  (gemini-test-git "config" "core.commentChar" ";")
  (gemini-test-git "config" "commit.verbose" "true")
  (gemini-test-begin-commit)
  (gemini-test-improve-message)
  (should-not (string-search ">8" (gemini-test-told)))
  (should (string-search ">8" (buffer-string)))
  (gemini-test-keys "C-c C-k"))

(gemini-deftest gemini-the-mode-leaves-no-hook-of-a-commit-that-git-refused
    ("a.txt" (gemini-test-lines))
  (gemini-test-accept-with-magit)
  (gemini-test-write ".git/hooks/pre-commit" "#!/bin/sh\nexit 1\n")
  (set-file-modes (concat gemini-test-root ".git/hooks/pre-commit") #o755)
  (gemini-test-keys "C-c j C")
  (gemini-test-wait (lambda () (not (process-live-p (get-process "git")))))
  (gemini-bridge-mode -1)
  (should-not (memq #'gemini--offer-better-message (symbol-value 'git-commit-setup-hook))))

(provide 'magit-test)
;;; magit-test.el ends here
