;;; review-test.el --- Tests of reviewing in ediff  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; From a request to the bytes on disk.

;;; Code:

(require 'test-helper)
(cl-eval-when (compile) (require 'ediff))

(gemini-deftest gemini-the-whole-loop-works-by-its-keys
    ("a.txt" (gemini-test-lines) "b.txt" "1\n2\n3\n")
  (find-file "a.txt")
  (forward-line 9)
  (insert "unsaved ")
  (let ((typed (buffer-string))
        (window (selected-window)))
    (gemini-test-reply (vector (gemini-test-edit "a.txt" "line 2." "two")
                               (gemini-test-edit "a.txt" "line 20." "twenty"))
                       "Proposed.")
    (gemini-test-keys "C-c j f" "Spell them.")
    (gemini-test-settle)
    (should (string-match-p "line 10, column 8.*unsaved line 10" (gemini-test-read "../requests")))
    (should (string-search (format "[gemini-proposal-ready:%s]" buffer-file-name)
                           (gemini-test-text)))
    (should-not (bound-and-true-p ediff-session-registry))
    (should (= (window-start (get-buffer-window "*gemini*")) 1))

    (gemini-test-keys "C-c j e")
    (gemini-test-keys "b a")
    (should (equal (gemini-test-read "a.txt") (gemini-test-lines)))
    (gemini-test-keys "C-c C-c")
    (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two" 10 "unsaved line 10.")))
    (should-not (or (buffer-modified-p) (gemini-test-pending)))
    (should (string-search "-twenty\n+line 20." (gemini-test-turn)))

    (gemini-test-keys "C-/")
    (should (equal (buffer-string) typed))

    (should
     (equal (gemini-test-turn (gemini-test-call "emacs_command" :command "(open-file \"b.txt\" 3)"))
            "Shown."))
    (should (eq (selected-window) window))
    (should (= (window-point (get-buffer-window "b.txt")) 5))))

(defconst gemini-test-forms
  `(("crlf" ,(lambda (text) (encode-coding-string text 'utf-8-dos)))
    ("mixed" ,(lambda (text) (concat "lf\n" (encode-coding-string text 'utf-8-dos) "lf\nno end")))
    ("bom" ,(lambda (text) (encode-coding-string text 'utf-8-with-signature-unix)))
    ("latin-1" ,(lambda (text) (encode-coding-string (concat "año\n" text) 'latin-1-unix)))
    ("shift-jis" ,(lambda (text) (encode-coding-string (concat "表示するソフト\n" text)
                                                       'shift_jis-unix)))
    ("utf-16le" ,(lambda (text) (encode-coding-string text 'utf-16le-with-signature-dos)))
    ("utf-16be" ,(lambda (text) (encode-coding-string text 'utf-16be-with-signature-unix)))
    ("stray" ,(lambda (text) (concat (encode-coding-string "é ü\n" 'utf-8) "\377\200\n" text))))
  "Ways that a file may be saved: a name, and a function from text to bytes.")

(gemini-deftest gemini-bytes-are-exact-however-a-file-is-saved-or-accepted ()
  (pcase-dolist (`(,form ,encode) gemini-test-forms)
    (pcase-dolist (`(,route ,keys . ,result) '(("whole" "C-c j e C-c C-c" 2 "two" 20 "twenty")
                                               ("partial" "C-c j e a C-c C-c" 20 "twenty")
                                               ("hunk" "C-c j d a k q" 2 "two")))
      (let ((name (format "%s-%s.py" form route)))
        (ert-info (name)
          (gemini-test-write name (funcall encode (gemini-test-lines)))
          (find-file (concat gemini-test-root name))
          (gemini-test-propose name)
          (should (equal (gemini-test-read name) (funcall encode (gemini-test-lines))))
          (gemini-test-keys keys)
          (should (equal (gemini-test-read name)
                         (funcall encode (apply #'gemini-test-lines result))))
          (should-not (gemini-test-pending)))))))

(gemini-deftest gemini-new-text-takes-the-encoding-that-emacs-knows ("a.txt" "plain\n")
  (let ((coding-system-for-read 'koi8-r-unix)) (find-file "a.txt"))
  (gemini-test-turn (gemini-test-edit "a.txt" "plain" "да"))
  (gemini-test-keys "C-c j e C-c C-c")
  (should (equal (gemini-test-read "a.txt") (encode-coding-string "да\n" 'koi8-r))))

(gemini-deftest gemini-accepting-keeps-the-link-and-the-mode-and-is-one-undo-step
    ("real" (gemini-test-lines))
  (set-file-modes "real" #o600)
  (make-symbolic-link "real" "a.txt")
  (find-file "a.txt")
  (gemini-test-propose)
  (gemini-test-keys "C-c j e b b C-c C-c")
  (should (equal (list (file-symlink-p "a.txt") (file-modes "real") (gemini-test-read "real"))
                 (list "real" #o600 (gemini-test-lines 2 "two" 20 "twenty"))))
  (gemini-test-keys "C-/")
  (should (equal (buffer-string) (gemini-test-lines))))

(gemini-deftest gemini-accepting-need-not-save ("a.txt" (gemini-test-lines))
  (let ((gemini-save-on-accept nil))
    (gemini-test-propose)
    (gemini-test-keys "C-c j e C-c C-c")
    (should (equal (gemini-test-read "a.txt") (gemini-test-lines)))
    (should (equal (gemini-test-turn (gemini-test-call "read_file" :file_path "a.txt"))
                   (gemini-test-lines 2 "two" 20 "twenty")))))

(gemini-deftest gemini-new-and-deleted-files-are-reviewed-in-turn-with-no-agent
    ("old" "old\n" "kept" "kept\n")
  (gemini-test-turn (gemini-test-call "delete_file" :file_path "kept")
                    (gemini-test-call "delete_file" :file_path "old")
                    (gemini-test-call "write_file" :file_path "unwanted" :content "x")
                    (gemini-test-call "write_file" :file_path "empty" :content "")
                    (gemini-test-call "write_file" :file_path "new/é.el" :content "é"))
  (kill-buffer "*gemini*")
  (gemini-test-keys "C-c j e C-c C-c n C-c C-c n C-c C-k n C-c C-c n C-c C-k")
  (should (equal (mapcar #'gemini-test-read '("new/é.el" "empty" "unwanted" "old" "kept"))
                 '("\303\251" "" nil nil "kept\n")))
  (should-not (gemini-test-pending))
  (should-error (gemini-ediff-latest-proposal) :type 'user-error))

(gemini-deftest gemini-typing-before-or-during-a-review-is-kept ("a.txt" (gemini-test-lines))
  (find-file "a.txt")
  (gemini-test-propose)
  (goto-char (point-max))
  (insert "before\n")
  (gemini-test-keys "C-c j e b")
  (with-current-buffer "a.txt" (goto-char (point-min)) (insert "during\n"))
  (gemini-test-keys "C-c C-c")
  (should (equal (gemini-test-read "a.txt")
                 (concat "during\n" (gemini-test-lines 2 "two" 20 "twenty") "before\n")))
  (gemini-test-keys "C-c j u")
  (should (equal (gemini-test-read "a.txt") (concat "during\n" (gemini-test-lines) "before\n"))))

(gemini-deftest gemini-a-change-on-disk-during-a-review-is-merged-in ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e b")
  (call-process "sed" nil nil nil "-i.old" "s/line 10./pulled/" "a.txt")
  (should-error (gemini-ediff-accept) :type 'user-error)
  (gemini-test-keys "C-c C-c")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two" 10 "pulled" 20 "twenty"))))

(gemini-deftest gemini-a-file-that-appears-during-a-review-is-not-overwritten ()
  (gemini-test-turn (gemini-test-call "write_file" :file_path "new" :content "proposed\n"))
  (gemini-test-keys "C-c j e")
  (call-process "sh" nil nil nil "-c" "echo mine > new")
  (dotimes (_ 2)
    (set-buffer (window-buffer))
    (should-error (gemini-ediff-accept) :type 'user-error))
  (should (equal (gemini-test-read "new") "mine\n")))

(gemini-deftest gemini-a-buffer-that-changed-here-and-on-disk-is-refused
    ("a.txt" (gemini-test-lines))
  (find-file "a.txt")
  (gemini-test-propose)
  (insert "typed\n")
  (call-process "sh" nil nil nil "-c" "echo pulled >> a.txt")
  (should (string-search "both here and on disk"
                         (cadr (should-error (gemini-ediff-latest-proposal))))))

(gemini-deftest gemini-accepting-runs-no-formatter ("a.txt" (gemini-test-lines 9 "spaces  "))
  (let ((before-save-hook '(delete-trailing-whitespace)))
    (gemini-test-propose)
    (gemini-test-keys "C-c j e C-c C-c"))
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two" 9 "spaces  " 20 "twenty"))))

(gemini-deftest gemini-a-half-settled-conflict-is-kept-for-later ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-write "a.txt" (gemini-test-lines 2 "mine" 20 "mine too"))
  (gemini-test-keys "C-c j e")
  (with-current-buffer ediff-buffer-B
    (goto-char (point-min))
    (search-forward "<<<<<<< yours\nmine\n=======\ntwo\n>>>>>>> proposal\n")
    (replace-match "both\n"))
  (gemini-test-keys "q")
  (should (= 1 (call-process "node" nil nil nil gemini-program "proposals" "apply" "--all")))
  (gemini-test-keys "C-c j e")
  (should (string-match-p "\nboth\n[^\0]*<<<<<<< yours\nmine too"
                          (gemini-test-text ediff-buffer-B))))

(gemini-deftest gemini-a-conflict-is-marked-and-must-be-settled ("a.txt" (gemini-test-lines))
  (find-file "a.txt")
  (gemini-test-propose)
  (search-forward "line 2.")
  (insert " mine")
  (gemini-test-keys "C-c j e")
  (should-error (gemini-ediff-accept) :type 'user-error)
  (with-current-buffer ediff-buffer-B
    (goto-char (point-min))
    (search-forward "<<<<<<< yours\nline 2. mine\n=======\ntwo\n>>>>>>> proposal\n")
    (replace-match "both\n"))
  (gemini-test-keys "C-c C-c")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "both" 20 "twenty"))))

(gemini-deftest gemini-rejecting-keeps-taken-hunks-and-tells-the-reason
    ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e b C-c C-r" "Digits there.")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two")))
  (should (string-search "Their reason: Digits there." (gemini-test-turn))))

(gemini-deftest gemini-quitting-keeps-the-proposal-as-it-was-edited ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e a q")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines)))
  (gemini-test-keys "C-c j e C-c C-c")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 20 "twenty"))))

(gemini-deftest gemini-a-revision-that-comes-during-a-review-stays-pending
    ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-keys "C-c j e")
  (gemini-test-turn (gemini-test-edit "a.txt" "line 30." "thirty"))
  (gemini-test-keys "a C-c C-c")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 20 "twenty")))
  (gemini-test-keys "C-c j e C-c C-c")
  (should (equal (gemini-test-read "a.txt") (gemini-test-lines 20 "twenty" 30 "thirty"))))

(gemini-deftest gemini-every-way-out-restores-the-windows-and-leaks-nothing
    ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (split-window)
  (select-window (display-buffer-in-side-window
                  (get-buffer "*gemini*") '((window-parameters (no-delete-other-windows . t)))))
  (let*
      ((visible (lambda () (seq-remove (lambda (buffer) (string-prefix-p " " (buffer-name buffer)))
                                       (buffer-list))))
       (layout (lambda ()
                 (mapcar (lambda (window) (list (window-buffer window) (window-edges window)))
                         (window-list))))
       (buffers (funcall visible))
       (windows (funcall layout)))
    (dolist (leave (list #'gemini-ediff-quit #'kill-buffer
                         (lambda () (ediff-really-quit nil))
                         (lambda () (kill-buffer ediff-buffer-A))
                         (lambda () (kill-buffer ediff-buffer-B))
                         #'gemini-ediff-accept))
      (should (equal (gemini-test-pending) '("a.txt")))
      (gemini-test-keys "C-c j e")
      (should (= ediff-number-of-differences 2))
      (funcall leave)
      (should (equal (funcall layout) windows))
      (should-not (seq-difference (funcall visible) buffers))
      (should-not (bound-and-true-p ediff-session-registry)))))

(gemini-deftest gemini-a-narrowed-buffer-is-reviewed-whole-and-narrowed-again
    ("a.txt" (gemini-test-lines))
  (find-file "a.txt")
  (narrow-to-region 1 8)
  (gemini-test-propose)
  (gemini-test-keys "C-c j e C-c C-c")
  (should (equal (list (buffer-string) (gemini-test-read "a.txt"))
                 (list "line 1." (gemini-test-lines 2 "two" 20 "twenty")))))

(gemini-deftest gemini-a-proposal-is-shown-without-hooks-or-local-variables ("a.el" "nil\n")
  (find-file "a.el")
  (gemini-test-turn (gemini-test-edit "a.el" "nil" ";; -*- fill-column: 7 -*-"))
  (let ((emacs-lisp-mode-hook (list (lambda () (error "The hook ran")))))
    (gemini-test-keys "C-c j e"))
  (with-current-buffer ediff-buffer-B
    (should (equal (list major-mode buffer-file-name fill-column) '(emacs-lisp-mode nil 70)))
    (should (string-search "C-c C-c accept" header-line-format))))

(gemini-deftest gemini-a-hunk-can-be-sent-back-with-a-remark ("a.txt" (gemini-test-lines))
  (gemini-test-propose)
  (gemini-test-reply "Will do.")
  (gemini-test-keys "C-c j e n C-c C-v" "In French.")
  (gemini-test-settle)
  (should
   (string-match-p "line 20\\.\n+and you proposed:\ntwenty[^\0]*Revise this hunk: In French\\."
                   (gemini-test-told)))
  (should (equal (gemini-test-pending) '("a.txt"))))

(gemini-deftest gemini-the-agent-searches-with-whichever-ripgrep-there-is
    (".gitignore" "*.log\n" "src/a.txt" "needle é\n" "src/b.log" "needle\n")
  (should (equal (gemini-test-turn (gemini-test-call "grep_search" :pattern "needle" :dir_path "src")
                                   (gemini-test-call "glob" :pattern "**/*.{txt,log}"))
                 "src/a.txt:1:needle é\nsrc/a.txt")))

(provide 'review-test)
;;; review-test.el ends here
